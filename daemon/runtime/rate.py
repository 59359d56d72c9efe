"""Whether a device keeps the rate that is expected of it."""

from statistics import median

from emgd.daemon.runtime.clock import is_off

_WRONG_SHARE, _RIGHT_SHARE = 0.10, 0.08


def is_rate_wrong(rates_hz: tuple[float, ...], expected_hz: float, was_wrong: bool) -> bool:
    """Wrong once all the clock's recent rates are 10% off, and right again within 8%."""
    if was_wrong:
        return abs(median(rates_hz) / expected_hz - 1) > _RIGHT_SHARE
    return is_off(rates_hz, expected_hz, _WRONG_SHARE)


def explain_rate(rates_hz: tuple[float, ...], expected_hz: float, has_model: bool) -> str:
    """Words to follow the device's name."""
    wish = "the model expects" if has_model else "its rate is given as"
    return (
        f"sends {round_rate(median(rates_hz)):g} Hz, but {wish} {expected_hz:g} Hz. "
        "Pace the sketch by a timer and check the baud rate, or give the true rate with --rate "
        "and calibrate again"
    )


def round_rate(measured_hz: float) -> float:
    """Two digits where that is within 1%, since devices aim at round rates; else three."""
    rough_hz = float(f"{measured_hz:.2g}")
    return rough_hz if abs(rough_hz / measured_hz - 1) < 0.01 else float(f"{measured_hz:.3g}")
