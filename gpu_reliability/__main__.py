from gpu_reliability.cli.app import main

main()
