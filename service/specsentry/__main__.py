from specsentry.cli.main import main

main()
