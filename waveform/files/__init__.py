"""Reading and writing waveform records, settings and labels.

`records.open_record` is the way in for a waveform. `sources` finds its bytes on disk or in a zip
archive, `text` and `dates` decode them, and `comtrade` or `csv` parses them into the raw form in
`recording`, with a `timeaxis`. `channels` picks the voltages and currents, and `resampling` puts
them on an even grid. `pairs` aligns two records.

`toml` reads settings into structs with the help of `toml_fields`, `documents` reads versioned JSON,
`labels` reads a training folder's labels, and `atomic` writes files safely against power cuts.
"""
