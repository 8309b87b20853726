"""Location by forward and backward sweeps at the event's mode (Izadi's 2022 thesis, chapter 3).

`method` is the entry point. `modes` brings the sensors' phasors to one mode and one time origin.
`pairs` pairs the head sensor with each one downstream, `sweeps` computes the bus voltages from both
ends of each pair, and `discrepancy` finds the bus where the two agree best.
"""
