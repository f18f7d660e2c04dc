"""Seeded damage to files."""

import contextlib
import warnings

import qpik

_SCRAPS = [
    *(bytes([byte]) for byte in b"\0\n\r\t \"',;.-<>/[]=09\xff\xb0"),
    b"",
    b"9e99",
    b"inf",
    b"nan",
    b"9" * 30,
]


def survivors(content, read, rng, count):
    """Call `read` on damaged copies of some bytes. Count those that it takes. Only qpik may refuse any."""
    taken = 0
    for _ in range(count):
        damaged = content
        for _ in range(rng.integers(1, 3)):
            start, elsewhere = rng.integers(len(damaged), size=2)
            scrap = _SCRAPS[rng.integers(len(_SCRAPS))] if rng.random() < 0.8 else damaged[elsewhere:][:9]
            damaged = damaged[:start] + scrap + damaged[start + rng.integers(4) :]
        with warnings.catch_warnings(), contextlib.suppress(qpik.QpikError):
            warnings.simplefilter("ignore", qpik.QpikWarning)
            read(damaged)
            taken += 1
    return taken
