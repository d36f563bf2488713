"""The site file, the meters, the control core and the service that runs it."""
