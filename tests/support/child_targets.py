"""What the tests' child processes run."""

import os
import subprocess
import sys


def echo(connection, prefix):
    while True:
        connection.send((prefix, *connection.recv()))


def start_solver_and_crash(connection):
    solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    connection.send(solver.pid)
    os._exit(7)
