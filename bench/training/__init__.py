"""The classifiers' training sets, and the training run.

`sites` draws a random feeder and `scenarios` an event on it, while `bay` makes events by formula.
`simulated` cuts labelled windows from both, with the `imperfections` of real sensors. `recorded`
reads users' labelled records. `sets` turns all of them into features, from which `rebuild` trains,
quantises and scores the models.
"""
