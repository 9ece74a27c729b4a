"""Exact money. Inside the product an amount is a whole number of its currency's minor units."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

# ISO 4217 codes by their number of decimals.
_CODES = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF",
    2: """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF CNY
        COP CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GTQ GYD HKD HNL HTG HUF IDR ILS INR
        IRR JMD KES KGS KHR KPW KYD KZT LAK LBP LKR LRD LSL MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD
        NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC
        SYP SZL THB TJS TMT TOP TRY TTD TWD TZS UAH USD UYU UZS VED VES WST XCD XCG YER ZAR ZMW ZWG""",
    3: "BHD IQD JOD KWD LYD OMR TND",
}
DECIMALS = {code: places for places, codes in _CODES.items() for code in codes.split()}


def to_minor(amount: Decimal, currency: str) -> Fraction:
    """The amount in minor units, unrounded: the caller knows which way is safe."""
    return Fraction(amount) * int(10 ** DECIMALS[currency])


@lru_cache(maxsize=16_384)
def to_decimal(minor: int, currency: str) -> Decimal:
    """Built from text, so the caller's decimal context cannot round it.

    >>> to_decimal(1999, "USD"), to_decimal(1999, "JPY"), to_decimal(1990, "KWD")
    (Decimal('19.99'), Decimal('1999'), Decimal('1.990'))
    """
    return Decimal(f"{minor}E-{DECIMALS[currency]}")
