from eupnea.cli import main

main()
