from oocsimrank.cli.main import run

run()
