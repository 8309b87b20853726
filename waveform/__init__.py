"""What the gateway and the locator share.

`signals` and `timebase` hold samples and their time. `events` is one sensor's window round an
onset, and `report` is what is sent of it. `transients`, `phasors`, `spectra` and `modes` are pure
signal maths. `files` reads and writes records and settings, `protocol` is all that crosses MQTT,
and `runtime` is what a service needs of its machine. `errors` and `limits` say what is refused.
"""

from waveform.moved import keep_released_paths

keep_released_paths()
