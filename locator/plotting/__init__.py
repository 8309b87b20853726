"""Charts as plain data, drawn as SVG in the console, and also with matplotlib for `--plot`.

`chart` and `axes` define the data. `feeder` builds the feeder map from a `layout`, `evidence` and
`curves` the charts behind an answer, `envelope` those of waveforms, and `quality` those of power
quality. `svg` renders one chart. `sheet` gathers charts and tables into an HTML report, and
`picture` draws sheets as one image, each chart through `painting`.
"""
