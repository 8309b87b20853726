"""Every limit on the size of input. Past one, the input is refused with its cause.

Unless a comment says otherwise, a limit is a judgement: well above what real input needs, and low
enough that a damaged or hostile file cannot exhaust memory or time.
"""

MIN_SAMPLES_PER_CYCLE = 12  # the slowest rate of common relays, which still shows the 5th harmonic
MAX_NAME_BYTES = 64
MAX_REPORT_BYTES = 1_500  # about one network packet, for a metered cellular link
MAX_EXCERPT_BYTES = 8_000  # what the locator may ask of a sensor for one fault
MAX_STEPS = 32  # in one fault's sequence
MAX_MESSAGE_BYTES = 16_384
MAX_TOML_BYTES = 16 * 2**20
MAX_BUSES = 20_000
MAX_LOCATING_SENSORS = 32  # with an impedance model; a fit's time grows with the cube of this
MAX_MESSAGES_PER_S = 200  # from one gateway
MAX_RECORD_BYTES = 16 * 2**30  # a COMTRADE data file or a CSV, once unzipped
MAX_CONFIG_BYTES = 4 * 2**20  # a COMTRADE .cfg
MAX_LINE_BYTES = 256 * 2**10  # in any text file of samples
MAX_CHANNELS = 10_000  # analogue and status together, or a CSV's columns
MAX_PHASE_SETS = 256  # sets of voltages or currents to choose among
MAX_SAMPLE_RATES = 999  # the .cfg's field for their number has three digits
MAX_RATE_HZ = 10e6
MAX_TIME_BREAKS = 100_000  # holes and changes of rate in one file
MAX_BREAKER_MOVES = 1_000  # in one record; a contact that moves more often is left out
MAX_EXPANSION = 1_000  # samples to interpolate, for each sample in the file
MAX_VALUES_IN_MEMORY = 2**27  # when a file is read whole rather than streamed
MAX_ZIP_MEMBERS = 1_000
MAX_ZIP_RATIO = 200  # unzipped to zipped size, of a member larger than a .cfg may be
MAX_WAVEFORM_BYTES = 64 * 2**20  # a zipped record that the locator fetches from a gateway
MAX_SIMULATED_BUSES = 400  # the time a simulation takes grows with the cube of this
MAX_MODEL_BYTES = 500_000
