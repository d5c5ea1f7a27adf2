"""The one function that every page registers with."""

from functools import singledispatch

from symanova._report.document import Document


@singledispatch
def page(result: object, document: Document) -> None:
    """Write the result to the document. The module with its page must have been imported, as `output` sees to."""
    raise TypeError(result)
