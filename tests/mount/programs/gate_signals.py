"""Signals that come while a write to .batch waits for an exclusive view.

Usage: gate_signals.py VIEW SIGNAL. Prints the write's outcome; the view is aborted meanwhile.
"""
import errno
import os
import signal
import sys
import threading

view, number = sys.argv[1], signal.Signals[sys.argv[2]]
signal.signal(number, lambda *_: None)
batch = os.open(os.environ["MNT"] + "/.batch", os.O_WRONLY)
os.write(batch, b"begin\nadd hot/alice -30\n")
written = threading.Event()


def disturb():
    for _ in range(600 if number == signal.SIGINT else 10):
        if written.wait(0.03):
            break
        signal.pthread_kill(threading.main_thread().ident, number)
    os.rmdir(view)


threading.Thread(target=disturb).start()
try:
    os.write(batch, b"add bulk/bob 30\ncommit\n")
    print("ok")
except OSError as error:
    print(errno.errorcode[error.errno])
written.set()
