"""Size limits on inbound files. Each is well above real need, and is checked before parsing."""

from core.refusals import Invalid

MEGABYTE = 1024 * 1024
MAX_ROWS = 2_000_000
# A replay has one file for each kind, where a live day may come in several.
MAX_REPLAYED_ROWS = 6_000_000
# For kinds whose every row is a request with its own history and notices.
MAX_REQUEST_ROWS = 20_000
# For a file of clients' accounts, which staff approve or reject as a whole.
MAX_ACCOUNT_ROWS = 250_000
MAX_MESSAGES = 20_000
MAX_FILE_BYTES = 400 * MEGABYTE
MAX_UNPACKED_BYTES = 1000 * MEGABYTE
MAX_XML_BYTES = 50 * MEGABYTE
# Elements, texts and attributes of XML that is parsed whole, at 128 bytes of memory each.
MAX_NODES = 3_200_000
# For XML that is streamed: the most bytes between the ends of two rows.
MAX_PIECE_BYTES = 4 * MEGABYTE
MAX_JSON_OBJECTS = 500_000
MAX_ROW_CHARACTERS = 100_000
MAX_HEADER_COLUMNS = 500
MAX_SHEETS = 200
MAX_ARCHIVE_MEMBERS = 10_000
# The highest compression ratio. A real workbook's is about 20.
MAX_COMPRESSION_RATIO = 200


def most_bytes(max_rows: int) -> int:
    """The size limit for a file, which is lower if it may have few rows."""
    return min(MAX_FILE_BYTES, max(MAX_XML_BYTES, max_rows * MEGABYTE // 2500))


def require_size(size: int, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise Invalid("The file is larger than {limit} MB. Split it.", limit=limit // MEGABYTE)


def too_many_rows(limit: int) -> Invalid:
    return Invalid("The file has more than {limit} rows. Split it.", limit=limit)
