"""The PIO programs. All run at the system clock, so one cycle is one tick.

The assembler hides this module's globals from a program, so constants arrive as closures.
"""

from rp2 import PIO, asm_pio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rp2 import _PIO_ASM_Program as Program
    from rp2.asm_pio_rp2040 import (
        gpio,
        in_,
        invert,
        isr,
        jmp,
        label,
        mov,
        noblock,
        nop,
        null,
        osr,
        out,
        pin,
        pins,
        pull,
        push,
        set,
        wait,
        wrap,
        wrap_target,
        x,
        x_dec,
        y,
    )  # fmt: skip

# A sample takes FIXED_TICKS + BIT_TICKS for each bit + the ticks that `converter` is told to wait.
FIXED_TICKS = 33
BIT_TICKS = 12  # 9.6 MHz


def converter() -> "Program":
    """Clocks an AD7606: pulse CONVST, wait, read DOUTA. Each count is pushed as 16 bits.

    It never waits for BUSY, so the period is exact; it checks BUSY instead. It takes three words:
    the bits of a sample less one, the ticks to wait, and a token. If BUSY does not rise and fall
    it starts over, takes the token and stalls. An empty TX FIFO thus means a dead converter.
    """
    deselected, sclk_high, sclk_low = 0b11, 0b01, 0b00  # CS, SCLK

    @asm_pio(
        set_init=PIO.OUT_HIGH,
        sideset_init=[PIO.OUT_HIGH, PIO.OUT_HIGH],
        in_shiftdir=PIO.SHIFT_LEFT,
        autopush=True,
        push_thresh=16,
    )
    def program() -> None:
        label("start")
        pull().side(deselected)
        mov(y, osr).side(deselected)
        pull().side(deselected)

        wrap_target()
        set(pins, 0).side(deselected).delay(7)
        set(pins, 1).side(deselected).delay(7)  # the instant of the sample
        mov(x, osr).side(deselected).delay(7)
        jmp(pin, "converting").side(deselected)
        jmp("start").side(deselected)
        label("converting")
        jmp(x_dec, "converting").side(deselected)
        jmp(pin, "start").side(deselected)

        mov(x, y).side(sclk_high).delay(5)  # CS brings out the first bit, each rising SCLK the next
        label("bit")
        nop().side(sclk_low).delay(5)
        in_(pins, 1).side(sclk_high).delay(4)
        jmp(x_dec, "bit").side(sclk_high)
        wrap()

    return program


def pulse_timer(convst_pin: int) -> "Program":
    """Counts pairs of ticks from the first sample, and pushes the count at each rising PPS edge.

    Every second instruction counts, whichever way it goes, so the count never slips. CONVST and
    PPS come in through like synchronisers, whose delays cancel.
    """

    @asm_pio()
    def program() -> None:
        mov(x, invert(null))
        wait(0, gpio, convst_pin)
        wait(1, gpio, convst_pin)

        label("high")  # a pulse that is already under way is no edge
        jmp(x_dec, "still_high?")
        label("still_high?")
        jmp(pin, "high")

        wrap_target()
        jmp(x_dec, "risen?")
        label("risen?")
        jmp(pin, "edge")
        wrap()

        label("edge")
        jmp(x_dec, "capture")
        label("capture")
        mov(isr, invert(x))
        jmp(x_dec, "report")
        label("report")
        push(noblock)
        jmp(x_dec, "resume")
        label("resume")
        jmp("high")

    return program


def pulse_tick(count: int) -> int:
    """The tick, modulo 2 ** 33, of the edge for which `pulse_timer` pushed this count."""
    return 2 * count - 3  # one count follows the look at the pin, and looks are two ticks apart


def spi_peripheral(cs_pin: int, sck_pin: int) -> "Program":
    """One transfer in SPI mode 3. READY, the side-set pin, is high until the controller begins."""

    @asm_pio(
        out_init=PIO.OUT_LOW,
        sideset_init=PIO.OUT_LOW,
        in_shiftdir=PIO.SHIFT_LEFT,
        out_shiftdir=PIO.SHIFT_LEFT,
        autopush=True,
        autopull=True,
        push_thresh=8,
        pull_thresh=8,
    )
    def program() -> None:
        wait(1, gpio, cs_pin).side(0)
        wait(0, gpio, cs_pin).side(1)

        wrap_target()
        out(pins, 1).side(0)  # ahead of the falling edge, which we would see 30 ns late
        wait(0, gpio, sck_pin).side(0)
        wait(1, gpio, sck_pin).side(0)
        in_(pins, 1).side(0)
        wrap()

    return program
