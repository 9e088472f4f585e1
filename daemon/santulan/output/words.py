"""A sum of rupees in words, as an Indian bill gives it."""

_ONES = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
]
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_SCALES = ((10**7, "crore"), (10**5, "lakh"), (1000, "thousand"), (100, "hundred"))


def rupees_in_words(paise: int) -> str:
    """Write the size of an amount: 5101309 is "Rupees fifty-one thousand thirteen and nine paise only"."""
    whole, part = divmod(abs(paise), 100)
    small = f" and {_words(part)} {'paisa' if part == 1 else 'paise'}" if part else ""
    return f"Rupees {_words(whole)}{small} only"


def _words(number: int) -> str:
    if number < len(_ONES):
        return _ONES[number]
    for size, name in _SCALES:
        if number >= size:
            count, rest = divmod(number, size)
            return f"{_words(count)} {name}" + (f" {_words(rest)}" if rest else "")
    tens, ones = divmod(number, 10)
    return _TENS[tens - 2] + (f"-{_ONES[ones]}" if ones else "")
