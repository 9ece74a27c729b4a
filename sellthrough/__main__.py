from sellthrough.cli.main import main

main()
