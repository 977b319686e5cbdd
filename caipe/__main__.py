from caipe.cli import main

main()
