"""Many tests replay their logs through the same header, and building it is most of their time."""

import hashlib
import os
import shutil


def building_once(run_tool, cache):
    """`run_tool`, but a program that this command has built from these very sources is taken from `cache`."""

    def run(command, folder):
        if "-o" not in command or not shutil.which(command[0]):
            return run_tool(command, folder)
        sources = sorted(
            {*folder.glob("*.[ch]"), *folder.glob("*.ld"), *(folder / it for it in command if it[-2:] == ".c")}
        )
        inputs = [command, *((it.name, it.read_bytes()) for it in sources)]
        kept, built = (
            cache / hashlib.sha256(repr(inputs).encode()).hexdigest(),
            folder / command[command.index("-o") + 1],
        )
        if kept.exists():
            shutil.copy(kept, built)
        else:
            run_tool(command, folder)
            os.replace(shutil.copy(built, kept.with_suffix(f".{os.getpid()}")), kept)
        return ""

    return run
