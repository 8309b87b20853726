"""Event classification by small int8 networks.

On a gateway, `features` turns an event window into Lissajous images, traces and scalars, `network`
runs a `.tflite` model on them, and `classifier` returns the event's kind. On the locator,
`synchronized` builds features from two sensors' reports, and `verdict` combines its model's result
with the gateway's. `examples` holds labelled features and scores a network on them, and `training`
fits and exports the models.
"""
