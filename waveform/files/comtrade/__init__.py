"""COMTRADE records (IEEE C37.111).

`reader` finds a record's parts. `config` parses the .cfg, `data` streams the .dat, and `timing`
builds the time axis from both. `writer` writes records in the 2013 revision.
"""

from waveform.files.comtrade.writer import write_comtrade, zip_comtrade

__all__ = ["write_comtrade", "zip_comtrade"]  # release 0.1.0 had them here
