//! The ready-made hooks.

use spanbus_genai::redact;

use crate::test;

#[test]
fn emails_cards_and_keys_are_masked_and_their_look_alikes_are_not() {
    assert_eq!(
        redact::emails("to a.b+c@mail.example.com. 連絡はzoë@例.jpかbo@x.ioへ, @me, v@1.2"),
        "to [email]. 連絡はzoë@例.jpか[email]へ, @me, v@1.2"
    );
    assert_eq!(
        redact::card_numbers("4111 1111 1111 1111 12/30, 3782-822463-10005; 4111111111111112"),
        "[card] 12/30, [card]; 4111111111111112"
    );
    assert_eq!(redact::keys("use sk-abcdef123456 now"), "use [masked] now");
    assert_eq!(redact::pattern(r"ID-\d+", "$0").unwrap()("ID-1 and ID-22"), "$0 and $0");
    assert!(redact::pattern("(", "").is_err());
}

#[test]
fn hashing_and_truncation() {
    assert_eq!(
        redact::hash("a")("bc"),
        "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    );
    assert_eq!(["漢🦀字", "漢🦀"].map(redact::truncate(2)), ["漢🦀…[cut]", "漢🦀"]);
}

#[test]
fn a_planted_address_or_card_never_survives_its_surroundings() {
    let (noise, mut random) = (["漢", "@", " ", ".", "-", "12", "a", "\n"], fastrand::Rng::with_seed(9));
    for _ in 0..3000 {
        let mut around =
            || (0..random.usize(..8)).map(|_| noise[random.usize(..noise.len())]).collect::<String>();
        let text = format!("{}zed@zed.org {} 5555 5555 5555 4444 {}", around(), around(), around());
        let masked = redact::card_numbers(&redact::emails(&text));
        assert!(!masked.contains("zed") && !masked.contains(['4', '5']), "{text:?} gave {masked:?}");
    }
}
