"""Every limit on the size of input. Past one, the input is refused with its cause."""

MIN_SAMPLES_PER_CYCLE = 12
MAX_NAME_BYTES = 64
MAX_REPORT_BYTES = 1_500
MAX_MESSAGE_BYTES = 16_384
MAX_TOML_BYTES = 16 * 2**20
MAX_BUSES = 20_000
MAX_MESSAGES_PER_S = 200  # from one gateway
