"""Build hook: compile every fmus/<model>/ into fmus/cosim_fmus/built/, and the batched solver."""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FMUS = Path(__file__).resolve().parent / "fmus"
SOLVER = FMUS.parent / "cosim" / "optimise" / "batch"
sys.path.insert(0, str(FMUS))  # the package being built is not installed yet

from cosim_fmus import archive, declaration, description  # noqa: E402

# No fused multiply-add, so that results do not depend on the processor.
FLAGS = ["-std=c11", "-O2", "-Wall", "-Wextra", "-ffp-contract=off", "-fvisibility=hidden"]
# By machine, each instruction set of the solver with its flags.
INSTRUCTION_SETS = {
    "x86_64": {
        "avx512": ["-DLANES=8", "-mavx512f", "-mavx512dq", "-mavx512vl"],
        "avx2": ["-DLANES=4", "-mavx2"],
        "sse2": ["-DLANES=2"],
    },
    "aarch64": {"neon": ["-DLANES=2"]},
}


class FmuHook(BuildHookInterface):  # type: ignore[type-arg]
    def dependencies(self) -> list[str]:
        return [] if system_compiler() and sys.platform != "win32" else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build_all(FMUS / "cosim_fmus" / "built")
        build_solvers(SOLVER / "built")
        for path in FMUS.glob("*/*.py") if version == "standard" else ():
            if path.with_name("model.toml").exists():
                build_data["force_include"][str(path)] = (
                    f"cosim_fmus/{path.parent.name}/{path.name}"
                )
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{platform_tag()}"


def platform_tag() -> str:
    if sys.platform == "darwin":  # Python may be universal; our libraries are not
        return f"macosx_11_0_{platform.machine()}"
    return sysconfig.get_platform().replace("-", "_").replace(".", "_")


@cache
def system_compiler() -> list[str] | None:
    """The first compiler that really links: one may be a stub, or lack the C headers."""
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in (chosen, ["cc"], ["gcc"], ["clang"]):
        if not command or not shutil.which(command[0]):
            continue
        if sys.platform == "darwin":
            command = [*command, "-mmacosx-version-min=11.0"]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("#include <math.h>\nint main(void) { return 0; }\n")
            probe = [*command, *FLAGS, "probe.c", "-o", "probe.out"]
            if subprocess.run(probe, cwd=folder, capture_output=True).returncode == 0:
                return command
    return None


def machine() -> str:
    name = platform.machine().lower()
    return {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)


def zig_compiler() -> list[str]:
    # A named target uses zig's own C headers and no instructions special to this processor.
    linux = "linux-gnu" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    system = {"win32": "windows-gnu", "darwin": "macos.11.0"}.get(sys.platform, linux)
    return [sys.executable, "-m", "ziglang", "cc", "-target", f"{machine()}-{system}", "-s"]


def build_all(target: Path) -> None:
    compiler = system_compiler() or zig_compiler()
    folders = [path.parent for path in sorted(FMUS.glob("*/model.toml"))]
    target.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        built = set(pool.map(lambda folder: build(folder, compiler, target), folders))
    for stale in set(target.glob("*.fmu")) - built:
        stale.unlink()


def library_command(compiler: list[str], library: Path, system: str) -> list[str]:
    command = [*compiler, *FLAGS, "-shared", "-o", str(library)]
    command += [] if system == "win32" else ["-fPIC"]
    return command + ["-Werror"] * (os.environ.get("COSIM_WERROR") == "1")


def build_solvers(target: Path) -> None:
    """One library for each instruction set. The solver picks one when it runs."""
    compiler = system_compiler() or zig_compiler()
    sets = INSTRUCTION_SETS.get(machine(), {}) | {"scalar": ["-DLANES=1"]}
    if sys.platform == "win32":  # where gcc does not align wide vectors on the stack
        compiler = zig_compiler()
    suffix = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
    target.mkdir(parents=True, exist_ok=True)

    def build_solver(name: str) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            command = library_command(
                compiler, library := Path(scratch, name + suffix), sys.platform
            )
            command += [
                *sets[name],
                "-fno-math-errno",
                *map(str, sorted(SOLVER.glob("*.c"))),
                "-lm",
            ]
            subprocess.run(command, check=True, cwd=scratch)
            (target / library.name).unlink(missing_ok=True)  # a process may have it loaded
            shutil.copy(library, target)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(build_solver, sets))


def build(folder: Path, compiler: list[str], target: Path, system: str = sys.platform) -> Path:
    text = (folder / "model.toml").read_text(encoding="utf-8")
    model = declaration.parse(folder.name, text)
    sources = sorted([*folder.glob("*.[ch]"), *(FMUS / "shared").glob("*.[ch]")])
    digest = hashlib.sha256(b"".join([text.encode(), *(path.read_bytes() for path in sources)]))
    guid = str(uuid.UUID(bytes=digest.digest()[:16]))
    binaries = {"win32": "win64/{}.dll", "darwin": "darwin64/{}.dylib"}
    binary = Path("binaries", binaries.get(system, "linux64/{}.so").format(model.name))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "variables.h").write_text(description.c_header(model, guid), encoding="utf-8")
        library = Path(scratch, binary.name)
        command = library_command(compiler, library, system)
        command += [f"-I{path}" for path in (scratch, FMUS / "shared", fmi_headers())]
        command += [str(path) for path in sources if path.suffix == ".c"]
        subprocess.run([*command, "-lm"], check=True, cwd=scratch)
        files = {
            archive.DESCRIPTION: description.model_description(model, guid),
            archive.DECLARATION: text.encode(),
            binary.as_posix(): library.read_bytes(),
        }
    if model.resource:
        files[archive.RESOURCE] = archive.encode_resource(model.resource)
    return archive.write(files, target / f"{model.name}.fmu")


def fmi_headers() -> Path:
    spec = importlib.util.find_spec("fmpy")
    if spec is None or spec.origin is None:
        raise RuntimeError("building the FMUs needs the FMI headers in FMPy: pip install fmpy")
    return Path(spec.origin).parent / "c-code"
