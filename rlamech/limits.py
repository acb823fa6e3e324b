"""The largest inputs that are accepted. Each is checked before the work it would cause."""

from rlamech.errors import InputError

MAX_BIDDERS = 10_000
MAX_ITEMS = 1_000_000
MAX_BUNDLE_ITEMS = 22  # a type then has 2^22 entries
MAX_RANK = 256
MAX_QUERIES = 100_000
MAX_ARRAY_CELLS = 100_000_000  # numbers in one stored or generated array


def require_within(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` if it is past `limit`."""
    if count > limit:
        raise InputError(f"{what}: {count:,} is past the limit of {limit:,}")
