"""Using BoTorch's hypervolume acquisitions without its C++ extension."""

from botorch.acquisition.multi_objective import logei


def no_compile() -> None:
    """Keep qLogEHVI and qLogNEHVI on their PyTorch path.

    Their first call would compile an extension for about 50 s, in silence. Results would also
    depend on whether a compiler is installed, so a moved run would not resume alike.
    """
    logei._load_attempted = True
