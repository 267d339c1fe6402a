//! What the six services share. Nothing here knows of quantime.

use std::env;
use std::net::{Ipv4Addr, SocketAddr};

/// Where to listen: on the loopback interface, at the port in `PORT` or else 3000.
pub fn address() -> SocketAddr {
    let port = env::var("PORT").map_or(3000, |port| port.parse().expect("PORT must be a port"));
    (Ipv4Addr::LOCALHOST, port).into()
}

/// Whether `number` is prime, by trial division.
pub fn is_prime(number: u32) -> bool {
    number >= 2 && (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor))
}

/// The heavy work: counts the primes below `limit`, and never yields.
pub fn count_primes(limit: u32) -> u64 {
    (0..limit).filter(|&number| is_prime(number)).count() as u64
}
