"""The largest inputs that are accepted. Each is checked before the work it would cause."""

from rlamech.core.errors import InputError

MAX_BIDDERS = 10_000
MAX_ITEMS = 1_000_000
MAX_BUNDLE_ITEMS = 22  # a type then has 2^22 entries
MAX_RANK = 256
MAX_ROUNDS = 10_000
MAX_SAMPLES = 5_000  # bidders to whom archetypes for bundles are fitted
MAX_QUERIES = 100_000
MAX_ARRAY_CELLS = 100_000_000  # numbers in one stored or generated array
MAX_FILE_BYTES = 2_000_000_000  # of a table file, packed or unpacked
MAX_WORKBOOK_BYTES = 500_000_000  # of an xlsx file, unpacked
MAX_LINE_BYTES = 50_000_000
MAX_TABLE_ROWS = 50_000_000
MAX_TABLE_CELLS = 250_000_000
MAX_USERS = 2_000_000


def require_within(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` if it is past `limit`."""
    if count > limit:
        raise InputError(f"{what}: {count:,} is past the limit of {limit:,}")
