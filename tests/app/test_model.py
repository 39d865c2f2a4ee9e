"""Seeded random operations, against a model that is a few dictionaries."""

import random

import pytest

from tests.support.ledger import PREFIX, faults
from tests.support.scenario import all_calls, constant, ok, put_class, put_link

LINKS, CLASSES = ("a", "b", "c"), ("x", "y", "z")


class Model:
    def __init__(self):
        self.capacity, self.rate, self.calls, self.draining = {}, {}, {}, set()

    def loads(self, calls=None, rate=None):
        loads = dict.fromkeys(self.capacity, 0)
        for call in (self.calls if calls is None else calls).values():
            each = (
                call["source"]["rate"] if "source" in call else (rate or self.rate)[call["class"]]
            )
            for name in call["links"]:
                loads[name] += each * call["count"]
        return loads

    def place(self, id, call):
        """Admits or changes; the answer is a refusal's status, or None."""
        if set(call["links"]) - self.capacity.keys() or call.get("class", "") not in {
            "",
            *self.rate,
        }:
            return 404
        before, after = self.loads(), self.loads(self.calls | {id: call})
        heavier = [name for name in call["links"] if after[name] > before[name]]
        if any(after[name] > self.capacity[name] or name in self.draining for name in heavier):
            return 409
        self.calls[id] = call
        return None


class Run:
    def __init__(self, api, redis, seed):
        self.api, self.redis, self.rng, self.model = api, redis, random.Random(seed), Model()

    def some_id(self):
        return str(self.rng.randrange(25))

    def some_terms(self):
        rng = self.rng
        what = rng.choice(
            [{"class": name} for name in CLASSES] + [{"source": constant(rng.randint(1, 4))}]
        )
        return what | {"links": rng.sample(LINKS, rng.randint(1, 2)), "count": rng.randint(1, 3)}

    def admit(self):
        id, call = self.some_id(), self.some_terms()
        call |= self.rng.choice(
            [{}, {"owner": "o"}, {"lease": 3600}, {"owner": "p", "lease": 3600}]
        )
        if id in self.model.calls:
            call = self.rng.choice([call, self.model.calls[id]])
            expected = 200 if call == self.model.calls[id] else 409
        else:
            expected = self.model.place(id, call) or 201
        ok(self.api.put(f"/v1/calls/{id}", json=call), expected)

    def release(self):
        id = self.some_id()
        self.model.calls.pop(id, None)
        ok(self.api.delete(f"/v1/calls/{id}"), 204)

    def release_owner(self):
        ids = [id for id, call in self.model.calls.items() if call.get("owner") == "p"]
        assert ok(self.api.delete("/v1/owners/p/calls")) == {"released": len(ids)}
        for id in ids:
            del self.model.calls[id]

    def change(self):
        id, new = self.some_id(), self.some_terms()
        expected = 404
        if old := self.model.calls.get(id):
            kept = {field: old[field] for field in old.keys() & {"owner", "lease"}}
            expected = self.model.place(id, kept | new) or 200
        ok(self.api.patch(f"/v1/calls/{id}", json=new), expected)

    def expire(self):
        """Moves a deadline into the past, as waiting would."""
        leased = [id for id, call in self.model.calls.items() if "lease" in call]
        if leased:
            id = self.rng.choice(leased)
            assert self.redis.client().zadd(PREFIX + "leases", {id: 1}, xx=True, ch=True)
            del self.model.calls[id]

    def set_link(self):
        model, name = self.model, self.rng.choice(LINKS)
        # Powers of two make shares exact, so that "no heavier" means the same in both.
        capacity, force = self.rng.choice([16, 32, 64]), self.rng.random() < 0.3
        load, draining = model.loads().get(name, 0), self.rng.random() < 0.1
        expected = 200 if name in model.capacity else 201
        if load > capacity and capacity < model.capacity[name] and not force:
            expected = 409
        else:
            model.capacity[name] = capacity
            model.draining = model.draining - {name} | ({name} if draining else set())
        ok(put_link(self.api, name, capacity, force, draining=draining), expected)

    def set_class(self):
        model, name = self.model, self.rng.choice(CLASSES)
        rates, force = model.rate | {name: self.rng.randint(1, 6)}, self.rng.random() < 0.3
        before, after = model.loads(), model.loads(rate=rates)
        expected = 200 if name in model.rate else 201
        if not force and any(after[n] > max(before[n], model.capacity[n]) for n in after):
            expected = 409
        else:
            model.rate = rates
        ok(put_class(self.api, name, rates[name], force), expected)

    def delete(self):
        model, name = self.model, self.rng.choice(LINKS + CLASSES)
        kind, table = ("links", model.capacity) if name in LINKS else ("classes", model.rate)
        used = any(name in (call.get("class"), *call["links"]) for call in model.calls.values())
        ok(self.api.delete(f"/v1/{kind}/{name}"), 409 if used else 204 if name in table else 404)
        if not used:
            table.pop(name, None)

    def compare(self):
        loads = self.model.loads()
        views = ok(self.api.get("/v1/links"))["links"]
        assert {view["name"]: (view["load"], view["overcommitted"]) for view in views} == {
            name: (load, load > self.model.capacity[name]) for name, load in loads.items()
        }
        calls = {call.pop("id"): call for call in all_calls(self.api)}
        for call in calls.values():
            call.pop("expires_in", None)
            call.pop("priority", None)
        assert calls == self.model.calls


@pytest.mark.parametrize("seed", range(4))
def test_the_service_agrees_with_the_model(api, shared_redis, seed):
    run = Run(api, shared_redis, seed)
    weights = {run.admit: 40, run.release: 15, run.change: 15, run.expire: 5, run.release_owner: 1}
    weights |= {run.set_link: 8, run.set_class: 8, run.delete: 3, run.compare: 8}
    for step in run.rng.choices(list(weights), list(weights.values()), k=600):
        step()
    run.compare()
    assert faults(shared_redis.url) == []
