import httpx2  # Installed with the client.

from caipe_client import Broker, ConsentRequired

broker = Broker()
try:
    session = broker.get_session(["notes:read"], user="demo", delivery="gateway")
except ConsentRequired as needed:
    print("Approve at", needed.consent_url, flush=True)
    broker.wait_for_consent(needed)
    session = broker.get_session(["notes:read"], user="demo", delivery="gateway")

print(httpx2.get(f"{session.base_url}/notes", headers=session.headers).json())
