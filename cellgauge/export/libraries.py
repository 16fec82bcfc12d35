"""The header as a library that a build system takes as it is, with an example."""

from importlib.resources import files

from cellgauge import __version__
from cellgauge.export.c_header import with_prefix
from cellgauge.export.seal import sealed

# Each file of the library, by its source in this package; None is the header. One folder suits Arduino and PlatformIO.
_ARDUINO = {
    "src/{name}.h": None,
    "library.properties": "library/arduino/library.properties",
    "library.json": "library/arduino/library.json",
    "examples/LandingLight/LandingLight.ino": "library/arduino/sketch.ino",
}
_CMAKE = {
    "include/{name}.h": None,
    "CMakeLists.txt": "library/cmake/CMakeLists.txt",
    "example/main.c": "library/cmake/main.c",
    "example/cortex-m4f.cmake": "library/cmake/cortex-m4f.cmake",
    "example/startup.c": "harness/startup.c",
    "example/mps2.ld": "harness/mps2.ld",
}
LIBRARIES = {"arduino": _ARDUINO, "platformio": _ARDUINO, "cmake": _CMAKE}


def library_files(kind: str, name: str, header: str) -> dict[str, str]:
    """Each one's text, by its path within the library. The header comes first."""

    def text_of(source: str) -> str:
        text = files(__package__).joinpath(source).read_text("utf-8")
        text = text if "@SEAL@" in text else f"/* @SEAL@ */\n{text}"
        return sealed(with_prefix(text, name).replace("@NAME@", name).replace("@VERSION@", __version__))

    return {path.format(name=name): text_of(source) if source else header for path, source in LIBRARIES[kind].items()}
