"""Install the course into .venv, if it is not there yet, and start it.

python run.py [JupyterLab's options]       open your own copy of the notebooks
python run.py test [pytest's arguments]    run the tests and the notebooks
"""

import sys

# This file keeps to the syntax of Python 2.7, so that any Python gets as far as this message.
if sys.version_info < (3, 11):
    sys.exit("This is Python %d.%d; the course needs 3.11 or newer, from python.org." % sys.version_info[:2])

import hashlib
import os
import signal
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
STAMP = VENV / "installed.txt"
# loadscope keeps a notebook's cells on one worker, and each worker keeps to one thread.
PYTEST = "pytest --nbval-lax --nbval-current-env -n logical --maxprocesses 4 --dist loadscope".split()
THREADS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def install(extras):
    """Do nothing if .venv was completed for this folder, this pyproject.toml and these extras."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest() + extras
    found = STAMP.read_text() if STAMP.exists() else ""
    works = os.path.exists(PYTHON) and subprocess.call([PYTHON, "-c", "import pip"]) == 0
    if works and found.startswith(wanted):
        return
    print("Installing into .venv, which takes a few minutes the first time.")
    sys.stdout.flush()
    if not works or found == "unfinished":  # pip would take a half-written package for a whole one
        subprocess.check_call([sys.executable, "-m", "venv", "--clear", str(VENV)])
    STAMP.write_text("unfinished")
    subprocess.check_call([PYTHON, "-m", "pip", "install", "--prefer-binary", "-e", "." + extras], cwd=ROOT)
    STAMP.write_text(wanted)


def start(command):
    """Hand over to the command, which decides for itself what Ctrl-C means."""
    os.environ["PATH"] = os.path.dirname(PYTHON) + os.pathsep + os.environ.get("PATH", "")
    if os.name != "nt":
        os.execv(PYTHON, command)
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command)


def main(arguments):
    if arguments in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    testing = arguments[:1] == ["test"]
    try:
        install("[test]" if testing else "")
    except (OSError, subprocess.CalledProcessError, KeyboardInterrupt) as error:
        return "The installation did not finish (%s). Run this again to mend it." % (str(error) or "Ctrl-C")
    if testing:
        os.chdir(ROOT)
        os.environ.update(dict.fromkeys(THREADS, "1"))
        return start([PYTHON, "-m"] + PYTEST + arguments[1:])
    return start([PYTHON, "-m", "popswitch_nb", "lab", str(ROOT / "popswitch-course")] + arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
