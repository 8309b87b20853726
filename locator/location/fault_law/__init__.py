"""The distance from one sensor, by the law that a fault obeys at its own place.

There, and nowhere else, its voltage is a resistance's and an arc's, with no inductance. `samples`
takes a sensor's waveforms to the Laplace domain, and `ladder` carries them down the feeder to every
bus. `regression` fits the law at each, as `capacitor` does a bank's, and `laws` chooses between the
two. `likelihood` says how well each place obeys the law.
"""
