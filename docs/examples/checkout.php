<?php
// A checkout through the gateway, for PHP 8:  php checkout.php concert 2

// Sending the same body with the same key again is always safe.
function post(string $path, array $body, string $key): array
{
    $request = curl_init((getenv('SELLTHROUGH_GATEWAY') ?: 'http://127.0.0.1:8080') . $path);
    curl_setopt_array($request, [
        CURLOPT_POSTFIELDS => json_encode($body),
        CURLOPT_HTTPHEADER => ['Authorization: Bearer ' . getenv('SELLTHROUGH_TOKEN'), "Idempotency-Key: $key"],
        CURLOPT_RETURNTRANSFER => true,
        CURLOPT_TIMEOUT => 20,
    ]);
    for ($tries = 0; $tries < 10; $tries++) {
        $answer = json_decode(curl_exec($request) ?: '', true);
        $status = $answer === null ? 503 : curl_getinfo($request, CURLINFO_RESPONSE_CODE);
        if ($status === 200) return $answer;
        if ($status < 500 && !in_array($status, [408, 429])) throw new RuntimeException($answer['detail']);
        sleep(1);
    }
    throw new RuntimeException('not known yet; try again later with the same key');
}

// These stand in for your payment provider.
function charge(string $total, string $currency, string $paymentKey): bool { return true; }
function refund(string $paymentKey): void {}

// $attempt names one press of the pay button.
function check_out(array $offer, int $quantity, string $attempt): array
{
    $ids = ['product_id' => $offer['product_id'], 'arrival_id' => $offer['arrival_id']];
    $send = fn ($action) => post('/v1/purchases', $ids + ['action' => $action, 'quantity' => $quantity], $attempt);
    $cart = $send('reserve');
    if ($cart['status'] !== 'reserved') return $cart;
    $paymentKey = implode('/', [...$ids, $attempt]);
    if (!charge($cart['total'], $cart['currency'], $paymentKey)) return $send('decline');
    $order = $send('buy');
    if ($order['status'] !== 'confirmed') refund($paymentKey);
    return $order;
}

$offer = post('/v1/offers', ['product_id' => $argv[1]], bin2hex(random_bytes(16)));
echo json_encode($offer['status'] === 'offered' ? check_out($offer, (int) $argv[2], bin2hex(random_bytes(16))) : $offer), "\n";
