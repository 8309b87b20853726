"""The flags with which `init` and `bundle` describe a site's sensors and wiring."""

import functools
from collections.abc import Callable
from typing import Any

import click

from firmware_interface.config import DEFAULT_RATE_HZ
from gateway.commissioning.ratios import Ratios, parse_ratio
from gateway.commissioning.template import LINKS, TemplateValues
from wavegate.cli.output import warn


def _ratios(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[float, ...]:
    try:
        return tuple(map(parse_ratio, texts))
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


def site_options(function: Callable[..., None]) -> Callable[..., None]:
    """Passes `ratios`, `efield`, `link` and `rate_hz`."""

    @click.option(
        "--vt",
        multiple=True,
        metavar="P:S",
        callback=_ratios,
        help="The VT's ratio, such as 20000:100. Repeat it for a divider before the ADC.",
    )
    @click.option(
        "--ct",
        multiple=True,
        metavar="P:S",
        callback=_ratios,
        help="The CT's ratio, such as 400:5. Repeat it for an interposing CT.",
    )
    @click.option(
        "--burden-ohm",
        default=1.0,
        type=click.FloatRange(1e-6, 1e6),
        help="The last CT's burden. Leave it out if that ratio is amps to volts.",
    )
    @click.option(
        "--adc-range-v",
        default="10",
        show_default=True,
        type=click.Choice(["5", "10"]),
        help="As the AD7606's RANGE pin is strapped.",
    )
    @click.option("--efield", is_flag=True, help="The sensors measure e-field, not voltage.")
    @click.option(
        "--link",
        default="usb",
        show_default=True,
        type=click.Choice(LINKS),
        help="How the Pico is wired to the gateway.",
    )
    @click.option("--rate-hz", default=DEFAULT_RATE_HZ, show_default=True, help="Samples a second.")
    @functools.wraps(function)
    def with_ratios(
        vt: tuple[float, ...],
        ct: tuple[float, ...],
        burden_ohm: float,
        adc_range_v: str,
        **rest: Any,
    ) -> None:
        if vt and rest["efield"]:
            raise click.UsageError("E-field sensors are tuned by the gateway, and take no --vt.")
        ratios = Ratios(vt=vt, ct=ct, burden_ohm=burden_ohm, adc_range_v=int(adc_range_v))
        function(ratios=ratios, **rest)

    return with_ratios


def review_ranges(site: TemplateValues) -> None:
    if warning := site.ratios.voltage_warning(site.voltage_kv):
        warn(warning)
    if full_scale_a := site.ratios.full_scale_a:
        warn(f"currents will clip above {full_scale_a:,.0f} A RMS")
