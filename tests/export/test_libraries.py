import json
import re
import subprocess
from pathlib import Path

import pytest

from cellgauge.export.verify import STRICT
from tests.support import FIXTURES, needs_arm, needs_cc, needs_cmake, needs_cxx

pytestmark = needs_cc
MODEL = FIXTURES / "v2" / "anfis"


def output(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@needs_arm
@needs_cmake
def test_the_cmake_example_warns_in_time_on_the_cortex_m4f(cli):
    assert cli("export", MODEL, "--format", "cmake", "--name", "fuel", "--out", "my libs")[0] == 0
    output("cmake", "-S", "my libs/fuel", "-B", "build", "-DCMAKE_TOOLCHAIN_FILE=example/cortex-m4f.cmake")
    output("cmake", "--build", "build")
    printed = output("ctest", "--test-dir", "build", "--verbose")
    soc, true_soc, safe_s = map(
        int, re.search(r"(\d+) % \(simulated: +(\d+) %\), +(\d+) s safe: LAND", printed).groups()
    )
    assert "qemu-system-arm" in printed and abs(soc - true_soc) <= 5 < true_soc < 30 and safe_s < 60


@needs_cmake
@needs_cxx
@pytest.mark.parametrize(("language", "source"), [("C", "main.c"), ("CXX", "main.cpp")])
def test_another_project_links_the_cmake_target(cli, language, source):
    cli("export", "lfp", "--cells", 4, "--capacity-ah", 2, "--format", "cmake", "--out", ".")
    Path(source).write_text(Path("gauge/example/main.c").read_text())
    Path("CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.16)\nproject(mine LANGUAGES {language})\nadd_subdirectory(gauge)\n"
        f"add_executable(example {source})\ntarget_link_libraries(example PRIVATE cellgauge::gauge)\n"
    )
    output("cmake", "-B", "build", f"-DCMAKE_{language}_FLAGS={' '.join(STRICT)}")
    output("cmake", "--build", "build")
    assert output("build/example").endswith("LAND\n")


@pytest.mark.parametrize("kind", ["arduino", "platformio"])
@needs_cxx
def test_the_arduino_library_is_whole_and_its_sketch_compiles(cli, kind):
    cli("export", MODEL, "--format", kind, "--name", "Fuel", "--out", ".")
    stated = dict(line.split("=", 1) for line in Path("Fuel/library.properties").read_text().splitlines()[1:])
    assert {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"} <= set(stated)
    assert stated["includes"] == json.loads(Path("Fuel/library.json").read_text())["headers"] == "Fuel.h"
    (sketch,) = Path("Fuel/examples").glob("*/*.ino")
    declared = ("-include", Path(__file__).with_name("arduino_api.h"))
    output("c++", "-xc++", "-std=gnu++11", *STRICT, "-IFuel/src", *declared, "-c", sketch, "-o", "sketch.o")
    assert sketch.stem == sketch.parent.name and Path("sketch.o").stat().st_size > 10_000
    assert not {"*", "avr", "esp32"} & set(stated["architectures"].split(","))
    on_avr = subprocess.run(["cc", "-E", "-D__AVR__", "Fuel/src/Fuel.h"], capture_output=True, text=True)
    assert on_avr.returncode and "needs a 32-bit board" in on_avr.stderr


def test_a_new_export_keeps_an_edited_example_and_refuses_anothers_library(cli):
    command = ("export", MODEL, "--format", "cmake", "--out", ".")
    cli(*command)
    example = Path("gauge/example/main.c")
    example.write_text(edited := example.read_text().replace("CELLS 6", "CELLS 3"))
    assert cli(*command, "--reserve", 0.3)[0] == 0 and example.read_text() == edited
    assert "GAUGE_RESERVE 0.3f" in Path("gauge/include/gauge.h").read_text()
    Path("gauge/include/gauge.h").unlink()
    assert cli(*command)[0] == 2 and cli(*command, "--overwrite")[0] == 0 and "CELLS 6" in example.read_text()


@needs_cxx
def test_the_sketch_takes_the_pack_of_its_export(cli):
    cli("export", "lipo", "--cells", "6S", "--capacity-ah", "5000mAh", "--format", "arduino", "--out", ".")
    Path("check.cpp").write_text('#include "LandingLight.ino"\nstatic_assert(CELLS == 6 && CAPACITY_AH == 5, "");\n')
    declared = ("-include", Path(__file__).with_name("arduino_api.h"), "-Igauge/src", "-Igauge/examples/LandingLight")
    output("c++", "-std=gnu++11", *declared, "-fsyntax-only", "check.cpp")
