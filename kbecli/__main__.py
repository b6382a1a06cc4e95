from kbecli.cli.main import main

main()
