"""Whether a cell's stored outputs still show what the package gives.

Pixels and layout change with machines and libraries, so only numbers are compared: those in the text, and the
digest that stamps.py stores beside each picture. An explorer's words are all ours, and are compared too.
"""

import html
import re

from popswitch_nb._support.jit import NOTE

RELATIVE = 1e-3  # ten times the exact solver's tolerance
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[-+]?\d+)?", re.ASCII)
_PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")


def warnings_in(outputs):
    noise = [output["text"] for output in outputs if output.get("name") == "stderr"]
    return [line for text in noise for line in text.splitlines() if "Warning" in line]


def differences(stored, fresh):
    """A line for each thing that has changed."""
    old, new = _shown(stored), _shown(fresh)
    if len(old) != len(new):
        return [f"{len(old) - 1} pictures or results are stored, and there are now {len(new) - 1}"]
    found = []
    for (old_text, old_ours), (text, ours) in zip(old, new, strict=True):
        reworded = ours.get("explorer") and _words(old_text) != _words(text)
        if reworded or not _same_numbers(old_text, text):
            found.append(f"stored: {old_text}\nnow:    {text}")
        before, now = old_ours.get("digest", {}), ours.get("digest", {})
        for name in sorted(before.keys() | now.keys()):
            if name not in before or name not in now or not _same_series(before[name], now[name]):
                found.append(
                    f"least, mean and greatest of {name}: {before.get(name)}, and now {now.get(name)}"
                )
    return found


def _shown(outputs):
    """The text and our metadata of all that was printed, and then of each lasting display."""
    shown = [("".join(output["text"] for output in outputs if output.get("name") == "stdout"), {})]
    for output in outputs:
        data, ours = output.get("data", {}), output.get("metadata", {}).get("popswitch", {})
        text = data.get("text/plain", "")
        if data and not ours.get("controls") and text != NOTE and not text.endswith(" to go"):
            if (
                "text/html" in data and "image/png" not in data
            ):  # as plain text, pandas wraps and trims tables
                text = html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", data["text/html"], flags=re.S))
            shown.append((" ".join(text.split()), ours))
    return shown


def _typed(text):
    """With 1.5×10⁻³ as 1.5e-3."""
    text = re.sub(r"(?<![×\d.])10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "1×10", text)
    text = re.sub(r"×10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", lambda power: "e" + power[1].translate(_PLAIN), text)
    return text.replace("−", "-")


def _words(text):
    return _NUMBER.sub("#", _typed(text))


def _same_numbers(old_text, text):
    old, new = _NUMBER.findall(_typed(old_text)), _NUMBER.findall(_typed(text))
    return len(old) == len(new) and all(map(_same_number, old, new))


def _same_number(old, new):
    slack = max(RELATIVE * abs(float(old)), 1.01 * min(_last_digit(old), _last_digit(new)))
    return abs(float(old) - float(new)) <= slack or _are_rounding_errors(float(old), float(new))


def _last_digit(number):
    """By how much rounding may move a printed number; a count does not move."""
    mantissa, _, exponent = number.partition("e")
    decimals = mantissa.partition(".")[2]
    return 10.0 ** (int(exponent or 0) - len(decimals)) if decimals or exponent else 0.0


def _are_rounding_errors(*numbers):
    """A residual of this size is the processor's own."""
    return all(x == 0 or 1e-18 < abs(x) < 1e-11 for x in numbers)


def _same_series(old, new):
    old, new = ([float(x) for x in text.split()] for text in (old, new))
    slack = RELATIVE * max(map(abs, old))
    return all(abs(a - b) <= slack for a, b in zip(old, new, strict=True)) or _are_rounding_errors(*old, *new)
