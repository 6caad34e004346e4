"""Independent components: ocular cleaning and sleep sources. The names in `__all__` work on plain arrays."""

from .ocular import remove_and_remix, separate_and_identify

__all__ = ["remove_and_remix", "separate_and_identify"]
