from obewatch.cli import main

main()
