"""Event classification by small int8 networks.

On a gateway, `cycles` puts an event window into per unit, `gateway_features` turns that into
Lissajous images, traces and scalars, and `network` runs a `.tflite` model on them. `veto` says
which categories physics allows, and `classifier` chooses among those. `released_features` feeds a
model that was trained with release 0.1.0.

On the locator, `synchronized` builds features from two sensors' reports, and `verdict` combines its
model's result with the gateways'. All three kinds of input are made of the pieces in `features`.
`examples` holds labelled features and scores a network on them, and `training` fits the models.
"""
