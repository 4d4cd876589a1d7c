"""What a case file may ask of the reader. Each is many times what any public case needs."""

MAX_FILE_BYTES = 256 * 2**20
"""Of a file, and of a .mat file's contents once decompressed."""

MAX_NESTING = 50
"""Of brackets, operators, blocks, structs and cell arrays."""

MAX_ARRAY_VALUES = 25_000_000
"""In one array."""

MAX_TOTAL_VALUES = 200_000_000
"""Computed or copied by all the statements of a file together."""

MAX_TOKENS = 1_000_000
"""Outside plain rows of numbers or names, which are read in bulk."""

MAX_STEPS = 2_000_000
"""Terms evaluated by all the statements of a file. Each pass of a loop counts as ten more."""

MAX_PYTHON_TOKENS = 2_000_000
"""In a .py file, whose syntax tree takes some hundreds of bytes for each."""

MAX_LINES = 2_000_000
"""In a RAW file."""

MAX_LINE_LENGTH = 10_000
"""In characters, in a RAW file."""
