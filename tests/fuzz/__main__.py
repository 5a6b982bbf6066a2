"""Coverage-guided fuzzing, with atheris: python -m tests.fuzz request --runs 600000

It needs the pure Python build, since compiled modules report no coverage.
An input that fails is saved as crash-* in the working directory. Add it to test_inputs.py.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["fairfill"], enable_loader_override=False):
    from tests.fuzz.corpus import CORPORA, mutate_json
    from tests.fuzz.targets import TARGETS


def mutate(data, size_max, seed):
    rng = Random(seed)
    mutated = mutate_json(data, rng) if rng.random() < 0.6 else None
    return atheris.Mutate(data, size_max) if mutated is None else mutated[:size_max]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--runs", type=int, default=100_000, help="inputs (default: 100000)")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    args = parser.parse_args()
    logging.basicConfig()
    # libFuzzer ends the process itself, so the inputs that it has found stay here.
    corpus = Path(tempfile.mkdtemp(prefix=f"fairfill-fuzz-{args.target}-"))
    for number, data in enumerate(CORPORA[args.target]()):
        (corpus / f"good-{number}").write_bytes(data)
    flags = [f"-runs={args.runs}", f"-seed={args.seed}", "-max_len=16384", "-timeout=20"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], TARGETS[args.target], custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
