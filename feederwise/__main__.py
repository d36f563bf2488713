from feederwise.cli import main

main()
