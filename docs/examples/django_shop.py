"""A shop's two views in Django:  SELLTHROUGH_GATEWAY=http://127.0.0.1:8080 gunicorn django_shop --workers 2"""

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path
from django.views.decorators.http import require_POST

from sellthrough import InvalidInput, NoAnswer, SyncClient

client = SyncClient()  # one for all threads and processes
USUAL_PRICE = "120.00"


def price(request, product):
    offer = client.quote(product, buyer_id=request.COOKIES.get("sessionid"), timeout=1, fallback=USUAL_PRICE)
    return JsonResponse({"status": offer.status, "price": offer.price, "offer": offer.arrival_id})


def charge(card, total, currency, idempotency_key):
    """Stands in for your payment provider. Give it a time-out that ends before the cart does."""
    return card != "bad"


def refund(payment_key):
    """Stands in for your payment provider, too."""


def check_out(product, offer, quantity, attempt_id, card):
    cart = client.reserve(product, offer, quantity=quantity, attempt_id=attempt_id)
    if cart.status != "reserved":
        return cart
    payment_key = f"{product}/{offer}/{attempt_id}"
    if not charge(card, cart.total, cart.currency, idempotency_key=payment_key):
        return client.decline(product, offer, attempt_id=attempt_id)
    order = client.buy(product, offer, quantity=cart.quantity, attempt_id=attempt_id)
    if order.status != "confirmed":
        refund(payment_key)
    return order


@require_POST
def buy(request, product):
    """The page makes a new `attempt` for each press of the pay button, and sends the same one when it retries."""
    try:
        order = check_out(product, *map(request.POST.get, ("offer", "quantity", "attempt", "card")))
    except InvalidInput as error:
        return JsonResponse({"error": str(error)}, status=400)
    except NoAnswer:
        return JsonResponse({"error": "Not known yet. Asking again with the same attempt is safe."}, status=503)
    return JsonResponse({"status": order.status, "total": order.total})


urlpatterns = [path("price/<product>", price), path("buy/<product>", buy)]
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"])
application = get_wsgi_application()
