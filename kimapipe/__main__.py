from kimapipe.cli import main

main()
