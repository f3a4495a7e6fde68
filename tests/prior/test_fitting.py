import pytest

from hil.prior.fitting import LEARNING_RATE, _Adam, import_torch


@pytest.mark.parametrize("version", ["2.4.0", "2.3.0"], ids=["fused", "plain"])
def test_the_optimiser_steps_as_torchs_own_class_and_schedule_do(monkeypatch, version):
    torch = import_torch()
    points = torch.randn(16, 3, generator=torch.Generator().manual_seed(0))
    ours, theirs = (torch.ones(3, 2, requires_grad=True) for _ in range(2))
    reference = torch.optim.Adam([theirs], lr=LEARNING_RATE)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(reference, 30)
    with monkeypatch.context() as patch:
        patch.setattr(torch, "__version__", version)
        adam = _Adam(torch, [ours], 30)
    for step in range(30):
        adam.descend((points[step % 16] @ ours).square().sum())
        reference.zero_grad()
        (points[step % 16] @ theirs).square().sum().backward()
        reference.step()
        decay.step()
    assert (theirs - 1).abs().min() > LEARNING_RATE
    assert ours.detach().numpy() == pytest.approx(theirs.detach().numpy(), abs=1e-6)
