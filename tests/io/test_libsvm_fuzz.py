"""A short run of fuzz_libsvm.c under the sanitizers. DSAL_FUZZ_ROUNDS makes it longer."""

import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def test_generated_text_trips_no_sanitizer_and_numbers_match_strtod(tmp_path):
    program = tmp_path / "fuzz"
    flags = ["-std=gnu11", "-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    sources = [f"-I{HERE.parents[1] / 'src_c'}", HERE / "fuzz_libsvm.c"]
    subprocess.run(["cc", *flags, *sources, "-o", program, "-lm"], check=True)
    run = subprocess.run(
        [program, "1", os.environ.get("DSAL_FUZZ_ROUNDS", "20000")],
        env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},  # that needs ptrace, often denied
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    accepted, *each_fault = map(int, run.stdout.split())
    assert accepted > sum(each_fault) / 4
    assert all(each_fault)
