"""The release number, apart from the package root so that every layer can import it."""

__version__ = "1.1.0"
