"""The test bench: simulated feeders and devices, and everything that is measured on them.

`feeders` supplies a feeder, and `emt` simulates an event on it. `frontend` turns the true voltages
and currents into a sensor's samples, which `records` saves with the ground truth. `supply` makes an
endless signal with no event. `devices` plays a signal through a simulated ADC and GPS receiver, and
`harness` runs real gateways, brokers and databases as processes.

`demo` runs the whole system, `training` builds the classifiers, `studies` measures accuracy, and
`benchmarks` measures speed, memory and endurance.
"""
