import logging
import subprocess
import sys

from waveform.runtime.logs import JournalFormatter, RepeatFilter


def record(text, line=1, level=logging.WARNING):
    return logging.LogRecord("any", level, "file.py", line, "%s", (text,), None)


def test_a_line_repeated_all_day_is_cut_to_a_few_and_the_rest_are_counted():
    now_s, passed = [0], []
    repeats = RepeatFilter(lambda: now_s[0])
    for now_s[0] in range(0, 86_400, 5):
        if repeats.filter(entry := record(f"100% wrong at {now_s[0]}")):
            passed.append(entry.getMessage())
    assert 160 <= len(passed) <= 164
    assert passed[-1].endswith("like it left out)")
    assert repeats.filter(record("something else", line=2))


def test_a_message_is_one_bounded_line_with_its_priority():
    journal = JournalFormatter(to_journal=True)
    assert journal.format(record("é\n<0>forged\x1b", level=logging.ERROR)) == r"<3>é\n<0>forged\x1b"
    assert len(journal.format(record("x" * 10**6))) < 2_100
    assert "Z warning: text" in JournalFormatter(to_journal=False).format(record("text"))


def test_a_journal_that_stops_reading_does_not_stop_the_service():
    program = """
import logging, waveform.runtime.logs
waveform.runtime.logs.start_logging()
for line in range(2_000):
    logging.root.handle(logging.LogRecord("any", 30, "file.py", line, "x" * 1_000, (), None))
print("still running", flush=True)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        assert process.stdout.readline() == b"still running\n"
        assert b"warning: xxx" in process.stderr.read().replace(b"<4>", b"warning: ")
