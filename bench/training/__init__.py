"""The classifiers' training sets, and the training run.

`sites` draws a random feeder and `scenarios` an event on it. `simulated` cuts labelled windows from
the simulation, with `imperfections` of real sensors and with `out_of_class` events for the kind
`unknown`. `recorded` reads users' labelled records. `sets` turns both into features, from which
`rebuild` trains, quantises and scores the models.
"""
