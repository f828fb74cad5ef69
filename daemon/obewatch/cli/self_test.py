"""`obewatch self-test`."""

import typer

from obewatch.cli._options import AsJson


def command(as_json: AsJson = False) -> None:
    """Put a known signal through the engine, and compare with the exact answers."""
    from obewatch.monitor.selftest import self_test

    result = self_test()
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        print(f"{'check':<34}{'expected':>10}{'measured':>11}{'allowed':>10}")
        for check in result.checks:
            measured = "nothing" if check.measured is None else f"{check.measured:.5g}"
            figures = f"{check.expected:>10.5g}{measured:>11}{f'±{check.tolerance:.1g}':>10}"
            print(f"{check.name:<34}{figures}  {'ok' if check.passed else 'FAILED'}")
        print("The self-test passed." if result.passed else f"FAILED. {result.error or ''}")
    raise typer.Exit(0 if result.passed else 1)
