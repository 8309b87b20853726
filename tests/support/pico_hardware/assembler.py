"""`rp2.asm_pio`, which the unix port lacks, for the instructions that the firmware uses."""

_OPERANDS = {
    "gpio": 0, "pins": 0, "x": 1, "y": 2, "null": 3, "isr": 6, "osr": 7,
    "x_dec": 2, "pin": 6, "noblock": 0,
}  # fmt: skip
_JMP, _WAIT, _IN, _OUT, _PUSH_PULL, _MOV, _IRQ, _SET = (code << 13 for code in range(8))
_BLOCK = 0x20


class _Instruction:
    def __init__(self, bits, target, side_pins):
        self._bits, self._target, self._delay_bits = bits, target, 5 - side_pins
        self._lacks_side = side_pins > 0

    def side(self, levels):
        self._bits |= levels << (8 + self._delay_bits)
        self._lacks_side = False
        return self

    def delay(self, cycles):
        assert cycles < 1 << self._delay_bits
        self._bits |= cycles << 8
        return self

    def encode(self, labels):
        assert not self._lacks_side, "optional side-set is not modelled"
        return self._bits | (labels[self._target] if self._target else 0)


def asm_pio(**options):
    side_init = options.get("sideset_init", [])
    side_pins = len(side_init) if isinstance(side_init, list) else 1
    code, labels = [], {}

    def add(bits, target=None):
        code.append(_Instruction(bits, target, side_pins))
        return code[-1]

    def label(name):
        labels[name] = len(code)

    words = {
        "label": label,
        "wrap_target": lambda: label(".wrap_target"),
        "wrap": lambda: label(".wrap"),
        "invert": lambda source: source | 8,
        "jmp": lambda *given: add(_JMP | (given[0] << 5 if len(given) == 2 else 0), given[-1]),
        "wait": lambda level, source, index: add(_WAIT | level << 7 | source << 5 | index),
        "in_": lambda source, bits: add(_IN | source << 5 | bits % 32),
        "out": lambda target, bits: add(_OUT | target << 5 | bits % 32),
        "push": lambda blocking=_BLOCK: add(_PUSH_PULL | blocking),
        "pull": lambda blocking=_BLOCK: add(_PUSH_PULL | 0x80 | blocking),
        "mov": lambda target, source: add(_MOV | target << 5 | source),
        "nop": lambda: add(_MOV | 2 << 5 | 2),
        "set": lambda target, value: add(_SET | target << 5 | value),
    }
    words.update(_OPERANDS)

    def assemble(function):
        # Like the real one, it shows the program these words and none of its module's names.
        names = function.__globals__
        kept = dict(names)
        names.clear()
        names.update(words)
        function()
        names.clear()
        names.update(kept)
        return {
            "opcodes": [instruction.encode(labels) for instruction in code],
            "wrap_target": labels[".wrap_target"],
            "wrap_top": labels[".wrap"] - 1,
            "side_pins": side_pins,
            "options": options,
        }

    return assemble
